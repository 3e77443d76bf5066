"""A site's or a provider's MQTT client, on a library that the gateway itself does not use."""

import json
import queue

import paho.mqtt.client as mqtt


class Field:
    def __init__(self, server, credentials, party="sites", *, listen=True, prepare=None):
        self.prefix = f"relevo/v1/{party}/{credentials['username']}"
        self.books = queue.Queue()
        self.others = queue.Queue()
        self.dropped = queue.Queue()
        answers = queue.Queue()
        self.client = mqtt.Client(
            mqtt.CallbackAPIVersion.VERSION2, protocol=mqtt.MQTTv5, reconnect_on_failure=False
        )
        self.client.username_pw_set(credentials["username"], credentials["password"])
        self.client.max_inflight_messages_set(1000)
        self.client.on_connect = lambda _c, _u, _flags, reason, _p: answers.put(reason)
        self.client.on_subscribe = lambda _c, _u, _mid, reasons, _p: answers.put(reasons)
        self.client.on_disconnect = lambda *_: self.dropped.put(True)
        self.client.on_message = self._receive
        self._answers = answers
        if server.connection.get("mqtt_tls"):
            self.client.tls_set_context(server.trust)
        if prepare:
            prepare(self.client)
        self.client.connect(server.connection["mqtt_host"], server.connection["mqtt_port"])
        self.client.loop_start()
        self.accepted = not answers.get(timeout=30).is_failure
        if self.accepted and listen:
            self.subscribe(f"{self.prefix}/orders")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def subscribe(self, pattern):
        self.client.subscribe(pattern, qos=1)
        self._answers.get(timeout=30)

    def send(self, channel, payload, *, wait=True, **options):
        body = payload if isinstance(payload, bytes | str) else json.dumps(payload)
        topic = channel if "/" in channel else f"{self.prefix}/{channel}"
        sent = self.client.publish(topic, body, qos=1, **options)
        if wait:
            sent.wait_for_publish(30)
        return sent

    def book(self, wanted=lambda book: True):
        """The next book that is as wanted."""
        while not wanted(book := self.books.get(timeout=30)):
            pass
        return book

    def ack(self, book):
        self.send("acks", {"revision": book["revision"]})

    def _receive(self, _client, _userdata, message):
        if message.topic == f"{self.prefix}/orders":
            self.books.put(json.loads(message.payload))
        else:
            self.others.put((message.topic, json.loads(message.payload)))
