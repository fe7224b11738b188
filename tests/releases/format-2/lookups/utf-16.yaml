version: 1
pools:
  doses:
    resource: consumable
    attributes:
      area: {type: text}
    lookups:
      svi: {from: area, table: utf-16.csv}
    categories: [{name: open, units: 1}]
