version: 1
pools:
  doses:
    resource: consumable
    attributes:
      area: {type: text}
    lookups:
      svi: {from: zip, table: no-heading.csv}
      zip: {from: area, table: chained.csv}
    categories: [{name: open, units: 1}]
