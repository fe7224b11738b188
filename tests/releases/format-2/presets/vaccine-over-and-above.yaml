# Vaccines, with 10% for hard-hit areas on top of what they win in the open category.
#
# Modelled on the NASEM framework and New Hampshire's plan; Massachusetts reserved 20% (Pathak,
# Sönmez and Ünver, CHEST 2021, doi:10.1016/j.chest.2021.06.001, table 1): the share and its order.
# The stock, the times and the lottery are examples. This is not clinical advice.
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
    categories:                 # the reserve comes last, so open doses do not count against it
      - {name: open, share: 90%}
      - {name: hard-hit, share: 10%, preferential: true, eligible: {hard_hit: true}}
