version: 2
pools:
  doses:
    resource: consumable
    units: 2
    rounds: cumulative
    lookback: 30d
    not_again_within: 14d
    offer_expires_after: 1h
    attributes:
      sofa: {type: integer, min: 0, max: 24}
      worker: {type: boolean, default: false}
    priority: [{lowest: sofa}, lottery]
    categories:
      - {name: open, share: 50%}
      - {name: staff, share: 50%, preferential: true, eligible: {worker: true}, spill_after: 2d}
