# One lottery, in which patients from the most deprived areas have twice the weight.
#
# Modelled on UPMC's lottery for Evusheld (MIT Blueprint Labs, "Weighted Lottery to Equitably
# Allocate Scarce Supply of COVID-19 Monoclonal Antibody"): the stock, the weight and its threshold.
# The times are examples. This is not clinical advice.
version: 1
pools:
  doses:
    resource: consumable
    units: 450
    round_every: 1d
    rounds: cumulative          # matters once there is a reserve
    offer_expires_after: 3d     # many winners never take the dose, and it goes to the next in line
    attributes:
      adi: {type: integer, min: 1, max: 100, required: false}  # area deprivation index
    priority: [lottery]
    lottery:
      weights:
        - {when: {adi: {min: 80}}, times: 2}
    categories:
      - {name: open, share: 100%}
