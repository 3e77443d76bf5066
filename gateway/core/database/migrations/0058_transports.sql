-- Logins and device faults belong to no one transport.
ALTER TABLE mqtt_logins RENAME TO logins;
ALTER TABLE modbus_faults RENAME TO device_faults;

-- Each is a message's code and arguments. Text that was stored before stays as it was written.
ALTER TABLE device_faults ALTER fault TYPE jsonb USING to_jsonb(fault);
ALTER TABLE rejections ALTER detail TYPE jsonb USING to_jsonb(detail);
