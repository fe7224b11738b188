"""The first pass: a patient's facts in recorded order, where a later word corrects an earlier."""

from allocator.pool.patients import arrivals, departures, identities
from allocator.pool.patients.facts import UNNAMED, Fact, Mark
from allocator.pool.patients.record import Record


def apply(record: Record, fact: Fact) -> None:
    ids = record.ids(fact.patient)
    match fact.kind:
        case "arrived":
            arrivals.arrive(record, fact, ids, Mark(fact.time, fact.kind))
        case "entered":
            arrivals.arrive(record, fact._replace(names=UNNAMED), ids, Mark(fact.time, fact.kind))
        case "recorded" | "dosed":
            arrivals.note_unit(record, fact, ids)
        case "admitted" | "restated" | "moved" | "reclassified" | "move_cancelled":
            arrivals.place(record, fact, ids)
        case "ordered" | "edited":
            arrivals.order(record, fact, ids)
        case "order_held" | "order_ended":
            arrivals.end_order(record, fact, ids)
        case "ended" | "voided" | "plan_cancelled":
            departures.end_visit(record, fact, ids)
        case "departed":
            departures.depart(record, fact, ids)
        case "deleted" if ids[0] == fact.patient:
            (departures.end_visit if fact.need else departures.depart)(record, fact, ids)
        case "departed_unit" if record.entered(ids):
            departures.depart(record, fact, ids)
        case "not_entered":
            record.stays = [stay for stay in record.stays if stay not in record.entered(ids)]
        case "cancelled" | "cleared":
            departures.cancel(record, fact, ids)
        case "died" | "revived":
            departures.set_death(record, fact, ids)
        case "declined" | "expired" | "timed_out" | "withdrawn":
            record.put_out(ids, (fact.time, fact.kind, fact.since))
        case "excused":
            for index, stay in record.of(ids):
                outs = tuple(out for out in stay.outs if out[:2] != (fact.time, "expired"))
                record.stays[index] = stay._replace(outs=outs)
        case "merged":
            identities.merge(record, fact, ids, record.ids(fact.other))
        case "gave":
            identities.give(record, fact, ids)
        case "took":
            identities.take(record, fact.stays, ids)
