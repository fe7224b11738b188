# Intensive care beds in several hospitals, with one queue and a reserve for the whole region.
#
# Modelled on the statewide transfer desks that Arizona, Minnesota and Washington have run, but
# only in having one queue for many hospitals. The hospitals, their beds and routes, the priority,
# the reserve, the times, and the codes and wards of the feed are examples. This is not clinical
# advice.
version: 1
pools:
  icu:
    resource: reusable
    round_every: 1m
    rounds: cumulative          # holders may change category, and never hospital
    offer_expires_after: 30m    # the time in which a hospital can refuse a patient
    retry_after: 2h             # then an expired offer or a refusal is tried again
    sites:
      north: {units: 6, sends_to: [south, east]}    # nearest first
      south: {units: 4, sends_to: [north, east]}
      east: {units: 2, sends_to: [south], eligible: {age: {min: 16}}}  # it treats no children
      valley: {units: 0, sends_to: [south, north]}  # it has no ICU, and only refers
    located_by: hospital
    movable: {stable: true}     # the others are served only where they are
    transfer_within: 6h         # a bed elsewhere is kept for so long after a discharge
    attributes:
      hospital: {type: text}
      sofa: {type: integer, min: 0, max: 24, fresh_for: 24h}
      age: {type: integer, min: 0, max: 130}
      stable: {type: boolean, default: true}                # fit to travel
      svi: {type: number, min: 0, max: 1, required: false}  # social vulnerability index
    priority: [{lowest: sofa}, lottery]
    categories:                 # the shares hold across all the hospitals
      - {name: open, share: 80%}
      - name: vulnerable
        share: 20%
        preferential: true
        eligible: {svi: {min: 0.75}}
        spill_after: 2h
    feed:                       # only for HL7 v2 and FHIR messages
      authority: REGION         # who issues the patient id that all the hospitals share
      orders: [ICUBED]
      release_on_leaving: [ICU]
      keep_unit_at: [THEATRE]
      record_occupants: true
      attributes:
        hospital: facility      # PV1-3.4, or else MSH-4
        age: age
        sofa: {observation: 96790-1}
        stable: {observation: FIT-TO-TRAVEL}
        svi: {observation: SVI}
