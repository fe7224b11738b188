version: 1
pools:
  doses:
    resource: consumable
    attributes:
      area: {type: text}
    lookups:
      svi: {from: area, table: windows-1252.csv}
    categories: [{name: open, units: 1}]
