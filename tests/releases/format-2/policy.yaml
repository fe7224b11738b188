version: 1
pools:
  icu:
    title: Intensive care
    resource: reusable
    units: 4
    round_every: 200ms
    rounds: cumulative
    offer_expires_after: 36000d
    max_backlog_wait: 2s
    review_after: [1s]
    attributes:
      sofa: {type: integer, min: 0, max: 24, fresh_for: 36000d}
      area: {type: text, required: false}
      worker: {type: boolean, default: false}
    lookups:
      svi: {from: area, table: svi.csv}
    scores:
      triage:
        - {attribute: sofa, bands: [{max: 5, points: 1}, {min: 6, points: 2}]}
        - {when: {worker: true}, points: -1}
    eligible: {sofa: {max: 20}}
    priority: [{lowest: triage}, {lowest: sofa}, arrival]
    categories:
      - {name: open, share: 3/4}
      - name: vulnerable
        share: 1/4
        preferential: true
        eligible: {svi: {min: 0.75}}
        spill_after: 10s
    feed:
      timezone: Europe/London
      attributes: {sofa: {observation: 96790-1}, area: postal_code}
  doses:
    resource: consumable
    units: 0
    round_every: 200ms
    not_again_within: 36000d
    attributes:
      age: {type: integer}
    lottery: {per_category: true}
    categories:
      - {name: open, share: 50%}
      - {name: older, share: 50%, eligible: {age: {min: 80}}, spill_after: 0s}
