version: 1
pools:
  doses:
    resource: consumable
    attributes:
      area: {type: integer}
    lookups:
      svi: {from: area, table: whole-number-keys.csv}
    categories: [{name: open, units: 1}]
