"""The words for each kind of conflict: what disagrees, and what a person can do about it."""

CONFLICTS = {
    "unknown_offer": (
        "an offer was {answer}, but the patient had none at that time; check that the answer is "
        "for this patient, and record a unit if they were given one"
    ),
    "late_acceptance": (
        "the patient took up an offer after it had ended, and its unit may have gone to somebody "
        "else; check that there are enough units for all who hold one"
    ),
    "declined_when_final": (
        "the patient declined a unit that was already theirs, and still holds it; if they will not "
        "use it, withdraw the bed, or add the dose back as supply"
    ),
    "accepted_when_withdrawn": (
        "the patient took up an offer that had been withdrawn, and has no unit; tell them so, or "
        "record a unit if they were given one"
    ),
    "nothing_to_withdraw": (
        "a unit was to be withdrawn, but the patient had no such unit or offer at that time, so "
        "nothing was done; check that it is the right patient"
    ),
    "dose_already_given": (
        "a dose was to be withdrawn, but it is final, so nothing was done; if it was not used, add "
        "it back as supply"
    ),
    "no_place_to_return_to": (
        "a unit was to be withdrawn and the patient given their old place, but they have none, so "
        "nothing was done; withdraw it without that, and then put them back in the queue"
    ),
    "nobody_to_hand_to": (
        "a unit was to be handed to somebody who is not in the queue, so nothing was done and the "
        "patient keeps it; check the other patient's id and status"
    ),
    "already_served": (
        "a unit was recorded for a patient who already had one; check whether they have two"
    ),
    "recorded_twice": (
        "a dose was recorded twice within a day, and is counted once; if two were used, enter the "
        "second as waste"
    ),
    "earlier_record": (
        "a unit was recorded for an earlier time, and the patient keeps the one that they have "
        "now; check the time of the record"
    ),
    "unknown_category": (
        "a unit was recorded under {category!r}, which is not a category of the policy; record "
        "it again under one that is"
    ),
    "overdrawn": (
        "a unit was recorded under {category}, which had none free; raise the stock if there is "
        "an extra unit, or else the next one to come free makes up for it"
    ),
    "site_overdrawn": (
        "a unit was recorded at {site}, which had none free; raise its stock if there is an extra "
        "unit, or else the next one to come free there makes up for it"
    ),
    "no_site": (
        "a unit was recorded for a patient whose site is not known, so it counts at no site yet; "
        "say where the patient is"
    ),
    "never_arrived": (
        "the patient left for a unit at {site} and has not arrived in the time allowed, so the "
        "unit is free again; find out where they are, and record a unit if they still need it"
    ),
    "refused_in_transit": (
        "{site} refused a patient who had already left for it, and who is in no queue unless a "
        "visit is open; find out where they are going, and put them back in the queue"
    ),
    "two_units": (
        "the patient holds two units, because {because}; if one is not in use, add the dose back "
        "as supply, or withdraw one of the beds"
    ),
    "unit_gone": (
        "the patient had not left after all, but their unit has gone to somebody else; they are "
        "back in the queue, so if they still use one, record it or hand them the other patient's"
    ),
    "bed_given_twice": (
        "the patient had not left after all and keeps their bed, which had been given to somebody "
        "else; do not move that person in until another bed comes free"
    ),
    "order_cancelled": (
        "the order was cancelled, but the patient still holds its unit; withdraw it if they "
        "do not use it"
    ),
    "stay_moved_away": (
        "a visit was moved to another patient, and this one keeps a unit for another visit; "
        "check which of the two patients uses it"
    ),
    "merged_with_the_dead": (
        "one of two merged ids has died, and the other still needs a unit; check the merge and "
        "the record of death"
    ),
    "too_many_ids": (
        "the id {other} was not merged into this one, since a patient can have {limit} ids at "
        "most; check whether the sender merges different people into one record"
    ),
    "too_many_stays": (
        "the patient has over {limit} stays open, so the oldest are taken to have ended; check "
        "whether the sender ends its visits"
    ),
}
"""Each key is the `kind` of a `conflict.flagged`, and never changes."""
