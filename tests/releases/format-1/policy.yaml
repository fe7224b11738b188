version: 1
pools:
  icu:
    resource: reusable
    units: 3
    round_every: 200ms
    offer_expires_after: 36000d
    attributes:
      sofa: {type: integer, min: 0, max: 24}
      area: {type: text, required: false}
      worker: {type: boolean, default: false}
    lookups:
      svi: {from: area, table: svi.csv}
    scores:
      triage:
        - {attribute: sofa, bands: [{max: 5, points: 1}, {min: 6, points: 2}]}
        - {when: {worker: true}, points: -1}
    priority: [{lowest: triage}, {lowest: sofa}, arrival]
    categories:
      - {name: open, share: 70%}
      - {name: vulnerable, share: 30%, preferential: true, eligible: {svi: {min: 0.75}}}
    feed:
      timezone: Europe/London
      attributes: {sofa: {observation: 96790-1}, area: postal_code}
  doses:
    resource: consumable
    units: 0
    round_every: 200ms
    attributes:
      age: {type: integer}
    lottery: {per_category: true, weights: [{when: {age: {min: 65}}, times: 2}]}
    categories:
      - {name: open, share: 50%}
      - {name: older, share: 50%, eligible: {age: {min: 80}}, spill_after: 0s}
