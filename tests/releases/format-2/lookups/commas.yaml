version: 1
pools:
  doses:
    resource: consumable
    attributes:
      area: {type: text}
    lookups:
      svi: {from: area, table: commas.csv}
    categories: [{name: open, units: 1}]
