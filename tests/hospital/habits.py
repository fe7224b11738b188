"""What can make a patient's messages hard to read, and the share of patients who meet each."""

OF_LIVES = {
    "census": 0.12,  # They came before the feed was switched on.
    "earlier_stay": 0.2,
    "earlier_clinic": 0.2,
    "readmission": 0.25,
    "echo": 0.3,  # A short clinic visit falls within their stay.
    "dialysis": 0.15,  # A standing clinic visit began before their stay.
    "renumbered": 0.3,  # The emergency visit becomes the admission, under another number.
    "overlap": 0.3,  # The admission is a new visit, and the emergency visit is closed later.
    "gap": 0.4,  # The admission is a new visit, within an hour of the emergency visit's end.
    "rehabilitation": 0.2,  # They are discharged, and admitted to another ward within the hour.
    "crash": 0.2,  # They are taken into the ICU, whether or not a bed is ordered or free.
    "order_completed": 0.4,  # The bed order is completed soon after they enter the ICU.
    "order_left_open": 0.5,  # Nobody closes the bed order when they step down.
}
OF_CLERKS = {
    "late": 0.3,
    "mistaken_admission": 0.2,
    "mistaken_transfer": 0.2,
    "mistaken_discharge": 0.2,
    "wrong_ward": 0.15,  # The admission is sent again, with the right ward.
    "temporary_id": 0.15,
    "wrong_patient": 0.1,
    "billing": 0.3,  # A visit is updated days after its end.
    "order_edited_afterwards": 0.3,
    "preliminary_score": 0.2,
    "corrected_score": 0.25,
    "withdrawn_score": 0.2,
    "refiled_score": 0.2,
    "rejected_sample": 0.15,
    "unnamed_orders": 0.3,  # An order does not say which visit it belongs to.
    "unnamed_results": 0.4,
    "resent": 0.2,
    "restamped": 0.2,  # A message is sent again, with the time of sending renewed.
}
OF_FORMATS = {
    "hl7": {
        "no_prior_place": 0.5,
        "no_evn_6": 0.2,
        "no_evn": 0.15,
        "no_admit_time": 0.5,
        "no_account": 0.4,
        "account_only": 0.15,
        "shared_account": 0.3,  # The emergency visit and the admission have one account.
        "unnamed_adt": 0.15,  # Some transfers and discharges have no PV1-19.
        "admitted_by_a01": 0.4,  # An A01 stands in for the A06.
        "discharged_by_update": 0.2,
        "placer_only": 0.25,  # An order's or a result's first message has no filler's number.
        "filler_only": 0.25,
    },
    "fhir": {
        "present_place_only": 0.3,
        "undated_place": 0.15,  # An Encounter has only its present location, with no period.
        "patient_alone": 0.4,  # A Patient is sent when it changes, and not with each Encounter.
        "old_patient": 0.4,  # A Patient was last edited years ago.
    },
}


def shares(speaks):
    return OF_LIVES | OF_CLERKS | OF_FORMATS[speaks]


class Habits:
    """The habits that one patient may meet. `met` has those that have really had an effect."""

    def __init__(self, random, speaks, without=()):
        drawn = {name for name, share in shares(speaks).items() if random.random() < share}
        self._random, self._drawn, self.met = random, drawn.difference(without), set()

    def __contains__(self, name):
        return name in self._drawn

    def show(self, name, chance=1.0):
        """Decides whether a habit shows on this occasion."""
        shows = name in self._drawn and self._random.random() < chance
        if shows:
            self.met.add(name)
        return shows
