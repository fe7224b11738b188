# Antibody infusions by lottery, with 20% reserved for socially vulnerable patients.
#
# Modelled on the Mass General Brigham system (Rubin et al., CHEST 2021,
# doi:10.1016/j.chest.2021.08.003): the shares, their order and the lottery. The stock, the times
# and the test of vulnerability are examples. This is not clinical advice.
version: 1
pools:
  antibodies:
    resource: consumable
    units: 50
    round_every: 4h
    rounds: cumulative          # precedence holds across rounds, not only within one
    offer_expires_after: 2h     # a dose that is not accepted goes back to its category
    max_wait: 10d
    attributes:
      svi: {type: number, min: 0, max: 1, required: false}  # social vulnerability index
    priority: [lottery]
    categories:
      - {name: open, share: 80%}
      - name: vulnerable
        share: 20%
        preferential: true
        eligible: {svi: {min: 0.75}}
        spill_after: 1d         # then a dose that none of them needs goes to others
