# Intensive care beds by a triage score, with reserves for two groups.
#
# Modelled on the Pittsburgh score of 2020, as coded in github.com/08wparker/ventilator_allocation:
# the points, and ties by age band and then by lottery. The stock, the age limit, the reserves,
# the times, and the codes and wards of the feed are examples, and no part of that score. This is
# not clinical advice.
version: 1
pools:
  icu:
    resource: reusable
    units: 20
    round_every: 10m
    rounds: cumulative          # precedence holds across rounds, not only within one
    review_after: [48h, 120h]   # flags a holder for review, and never takes the bed
    attributes:
      sofa: {type: integer, min: 0, max: 24, fresh_for: 24h}  # an older score is missing
      age: {type: integer, min: 0, max: 130}
      comorbidity: {type: text, values: [none, major, severe], default: none}
      svi: {type: number, min: 0, max: 1, required: false}  # social vulnerability index
      essential_worker: {type: boolean, default: false}
    scores:
      triage:
        - attribute: sofa
          bands:
            - {max: 5, points: 1}
            - {min: 6, max: 8, points: 2}
            - {min: 9, max: 11, points: 3}
            - {min: 12, points: 4}
        - {when: {comorbidity: major}, points: 2}
        - {when: {comorbidity: severe}, points: 4}
      age_band:
        - attribute: age
          bands:
            - {max: 40, points: 1}
            - {min: 41, max: 60, points: 2}
            - {min: 61, max: 75, points: 3}
            - {min: 76, points: 4}
    eligible: {age: {min: 18}}
    priority: [{lowest: triage}, {lowest: age_band}, lottery]
    categories:
      - {name: open, share: 70%}
      - name: vulnerable
        share: 20%
        preferential: true
        eligible: {svi: {min: 0.75}}
        spill_after: 2h         # then a bed that none of them needs goes to others
      - name: workers
        share: 10%
        preferential: true
        eligible: {essential_worker: true}
        spill_after: 2h
    feed:                       # only for HL7 v2 and FHIR messages
      orders: [ICUBED]          # the order that asks for a bed
      release_on_leaving: [ICU] # a transfer to a ward returns the bed,
      keep_unit_at: [THEATRE]   # but an operation does not
      record_occupants: true    # whoever is rushed in with no order takes a bed too
      attributes:
        age: age
        sofa: {observation: 96790-1}
