-- Events of settlement, guarantees and standing. Each goes to the provider that it concerns.

-- The arguments are the event's type, and then the columns that make its data.
CREATE FUNCTION row_event() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM add_event(TG_ARGV[0], NEW.provider, NULL, jsonb_object_agg(
        key, CASE WHEN key LIKE '%\_eur' THEN to_jsonb(value #>> '{}') ELSE value END))
    FROM jsonb_each(to_jsonb(NEW)) WHERE key = ANY(TG_ARGV[1:]);
    RETURN NULL;
END
$$;

CREATE CONSTRAINT TRIGGER issued AFTER INSERT ON invoices INITIALLY DEFERRED FOR EACH ROW
EXECUTE FUNCTION row_event(
    'invoice.issued', 'number', 'kind', 'corrects', 'total_eur', 'vat_eur', 'payment_on');

CREATE CONSTRAINT TRIGGER called AFTER INSERT ON guarantee_calls INITIALLY DEFERRED FOR EACH ROW
EXECUTE FUNCTION row_event(
    'guarantee.called', 'service', 'year', 'month', 'amount_eur', 'due_on', 'revised');

CREATE CONSTRAINT TRIGGER moved AFTER INSERT ON guarantee_movements INITIALLY DEFERRED FOR EACH ROW
EXECUTE FUNCTION row_event('guarantee.moved', 'id', 'kind', 'amount_eur', 'prior_id', 'reverses');

-- A case follows its unit, so a new holder is told too.
CREATE FUNCTION offence_events() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM add_event('offence.' || step, party, NULL, jsonb_build_object(
        'id', NEW.id, 'unit', NEW.unit, 'cause', NEW.cause))
    FROM (SELECT NEW.provider UNION SELECT provider FROM unit_versions, relevo_now() AS now
          WHERE code = NEW.unit AND valid_from <= now AND now < valid_to) parties (party),
         (SELECT CASE WHEN TG_OP = 'INSERT' THEN 'opened'
                      WHEN NEW.status <> OLD.status THEN NEW.status
                      WHEN OLD.cause_removed_at IS NULL AND NEW.cause_removed_at IS NOT NULL
                      THEN 'cause_removed' END) steps (step)
    WHERE step IS NOT NULL;
    RETURN NULL;
END
$$;
CREATE CONSTRAINT TRIGGER stepped AFTER INSERT OR UPDATE ON offences INITIALLY DEFERRED
FOR EACH ROW EXECUTE FUNCTION offence_events();

CREATE CONSTRAINT TRIGGER disqualified AFTER INSERT ON exits INITIALLY DEFERRED FOR EACH ROW
WHEN (NEW.kind = 'disqualification') EXECUTE FUNCTION row_event('unit.disqualified', 'id', 'unit');
CREATE CONSTRAINT TRIGGER withdrawn AFTER INSERT ON exits INITIALLY DEFERRED FOR EACH ROW
WHEN (NEW.kind = 'withdrawal') EXECUTE FUNCTION row_event('unit.withdrawn', 'id', 'unit');
CREATE CONSTRAINT TRIGGER reinstated AFTER INSERT ON reinstatements INITIALLY DEFERRED FOR EACH ROW
EXECUTE FUNCTION row_event('unit.reinstated', 'exit_id', 'unit');

CREATE CONSTRAINT TRIGGER filed AFTER INSERT ON claims INITIALLY DEFERRED FOR EACH ROW
EXECUTE FUNCTION row_event('claim.filed', 'id', 'unit', 'concept');

CREATE FUNCTION claim_answer_event() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM add_event('claim.answered', provider, NULL, jsonb_build_object(
        'id', id, 'unit', unit, 'concept', concept, 'outcome', NEW.outcome))
    FROM claims WHERE id = NEW.claim_id;
    RETURN NULL;
END
$$;
CREATE CONSTRAINT TRIGGER answered AFTER INSERT ON claim_answers INITIALLY DEFERRED FOR EACH ROW
EXECUTE FUNCTION claim_answer_event();

CREATE FUNCTION payment_event() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM add_event(
        CASE WHEN NEW.reverses IS NULL THEN 'invoice.paid' ELSE 'invoice.payment_reversed' END,
        provider, NULL, jsonb_build_object('number', number, 'amount_eur', NEW.amount_eur::text))
    FROM invoices WHERE id = NEW.invoice_id;
    RETURN NULL;
END
$$;
CREATE CONSTRAINT TRIGGER paid AFTER INSERT ON invoice_payments INITIALLY DEFERRED FOR EACH ROW
EXECUTE FUNCTION payment_event();

-- One with the whole total and no provider, and then one for each provider with its own.
CREATE FUNCTION statement_events() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM add_event(
        CASE NEW.stage WHEN 'advance' THEN 'statement.advanced'
                       WHEN 'closed' THEN 'statement.closed' ELSE 'statement.resettled' END,
        provider, NULL, jsonb_build_object(
            'period', NEW.period, 'version', NEW.version, 'total_eur', total_eur::text,
            'deadlines', NEW.deadlines))
    FROM (SELECT provider, coalesce(sum(amount_eur) FILTER (WHERE section = 'lines'), 0.00)
          FROM statement_lines WHERE statement_id = NEW.id
          GROUP BY ROLLUP (provider) ORDER BY provider NULLS FIRST) totals (provider, total_eur);
    RETURN NULL;
END
$$;
CREATE CONSTRAINT TRIGGER published AFTER INSERT ON statements INITIALLY DEFERRED FOR EACH ROW
EXECUTE FUNCTION statement_events();

-- One for each party, whenever a transfer or a cession reaches a new status.
CREATE FUNCTION move_events() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM add_event(NEW.kind || '.' || step, party, NULL, jsonb_build_object(
        'id', NEW.id, 'unit', NEW.unit, 'status', NEW.status, 'effective_at', NEW.effective_at))
    FROM (SELECT DISTINCT unnest(NEW.providers) ORDER BY 1) parties (party), (SELECT CASE
        WHEN TG_OP = 'INSERT' THEN 'requested'
        WHEN NEW.status IN ('agreed', 'approved') THEN NEW.status ELSE 'dropped' END) steps (step)
    WHERE NEW.status IS DISTINCT FROM OLD.status;
    RETURN NULL;
END
$$;
CREATE CONSTRAINT TRIGGER stepped AFTER INSERT OR UPDATE ON moves INITIALLY DEFERRED FOR EACH ROW
EXECUTE FUNCTION move_events();
