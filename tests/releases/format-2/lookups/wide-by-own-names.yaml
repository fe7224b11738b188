version: 1
pools:
  doses:
    resource: consumable
    attributes:
      area: {type: text}
    lookups:
      svi: {from: area, table: wide-by-own-names.csv}
    categories: [{name: open, units: 1}]
