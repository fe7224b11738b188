version: 1
pools:
  doses:
    resource: consumable
    attributes:
      area: {type: text}
    lookups:
      svi: {from: area, table: wide.csv, key: FIPS, column: RPL_THEMES, missing: ["-999", N/A]}
    categories: [{name: open, units: 1}]
