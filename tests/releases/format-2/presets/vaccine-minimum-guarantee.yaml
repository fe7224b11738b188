# Vaccines, with at least 25% for hard-hit areas.
#
# Modelled on Connecticut's revised plan (Pathak, Sönmez and Ünver, CHEST 2021,
# doi:10.1016/j.chest.2021.06.001, table 1): the share and its order. The stock, the times and the
# lottery are examples. This is not clinical advice.
version: 1
pools:
  vaccine:
    resource: consumable
    units: 100
    round_every: 1d
    rounds: cumulative          # precedence holds across rounds, not only within one
    attributes:
      hard_hit: {type: boolean, default: false}  # lives in a hard-hit area
    priority: [lottery]
    categories:                 # the reserve comes first, so it is a floor and not a bonus
      - {name: hard-hit, share: 25%, preferential: true, eligible: {hard_hit: true}}
      - {name: open, share: 75%}
