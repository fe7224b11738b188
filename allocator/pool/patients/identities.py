"""The first pass over merges, and over stays that get another name or another patient."""

from allocator.pool.patients.facts import OPEN, Fact, Stay, in_time
from allocator.pool.patients.presence import conclude
from allocator.pool.patients.record import Handover, Record, renamed, rides_along
from allocator.pool.patients.stays import admitted


def merge(record: Record, fact: Fact, ids: tuple[str, ...], old: tuple[str, ...]) -> None:
    if ids == old:
        return
    if not _ever_needed(record, ids, fact.recorded) and _ever_needed(record, old, fact.recorded):
        record.draws[ids[0]] = record.drawn_under(old[0])
    if any(stay.outs for stay in record.stays):
        sides = [record.presence(side[0], fact.recorded) for side in (ids, old)]
        for side, other in zip(sides, (old, ids), strict=True):
            if side.wanted and side.out:
                record.put_out(other, (*side.out, side.out[0]))
    record.persons = [*(one for one in record.persons if one not in (ids, old)), ids + old]
    # A visit that is open under both ids is one visit.
    own, theirs = (
        [s for _, s in record.of(side) if s.is_visit and s.until == OPEN] for side in (ids, old)
    )
    twice = tuple(stay for stay in theirs if any(stay.names.exactly(one.names) for one in own))
    record.stays = [stay for stay in record.stays if stay not in twice]
    take(record, twice, ids)


def _ever_needed(record: Record, ids: tuple[str, ...], now: int) -> bool:
    stays = [stay for _, stay in record.of(ids)]
    return any(not stay.is_visit for stay in stays) or bool(conclude(stays, now).periods)


def give(record: Record, fact: Fact, ids: tuple[str, ...]) -> None:
    """Renames a stay, or sets it aside for the patient that it goes to."""
    own = [stay for _, stay in record.of(ids)]
    gone = [stay for stay in own if stay.names.same(fact.names)]
    if not gone and not fact.need and conclude(own, fact.recorded).start is not None:
        gone = [s for s in own if s.names.same(fact.names) is None and s.until == OPEN]
    rest = [stay for stay in own if stay not in gone]
    if gone and fact.other not in ids:
        moved = Handover(fact, ids, gone, rest)
        along = [s for s in rest if rides_along(s, own) and moved.takes(s.start, OPEN)]
        gone, rest = gone + along, [stay for stay in rest if stay not in along]
        record.handovers.append(Handover(fact, ids, gone, rest))
    record.stays = [stay for stay in record.stays if stay not in gone]
    if fact.other in ids:
        take(record, tuple(renamed(stay, fact, len(gone) == 1) for stay in gone), ids)


def take(record: Record, stays: tuple[Stay, ...], ids: tuple[str, ...]) -> None:
    """Adds stays. A visit that is known already under its new name is one visit."""
    for new in stays:
        for index, own in record.of(ids) if new.is_visit else ():
            if own.is_visit and own.names.exactly(new.names) and own.end >= new.start:
                later = [mark for mark in own.marks if mark not in new.marks]
                marks = in_time(*new.marks, *(one for one in later if one.kind != "admitted"))
                for mark in (one for one in later if one.kind == "admitted"):
                    marks = admitted(marks, mark)
                formerly, outs = own.formerly + new.formerly, new.outs or own.outs
                record.stays[index] = own._replace(marks=marks, formerly=formerly, outs=outs)
                break
        else:
            record.stays.append(new)
