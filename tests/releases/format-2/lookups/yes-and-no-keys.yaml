version: 1
pools:
  doses:
    resource: consumable
    attributes:
      area: {type: boolean}
    lookups:
      svi: {from: area, table: yes-and-no-keys.csv}
    categories: [{name: open, units: 1}]
