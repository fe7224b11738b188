# Antiviral courses by age, days since onset and diagnosis, with a third reserved.
#
# Modelled on the US emergency authorisation of Paxlovid (FDA, December 2021), as reported: from 12
# years of age, within five days of onset, for those at high risk. It also asks for a positive test
# and a weight of 40 kg, which are left to the prescriber. What counts as high risk, the points, the
# reserve, the stock and the times are examples. This is not clinical advice.
version: 1
pools:
  antiviral:
    title: Outpatient antiviral
    resource: consumable
    units: 30
    round_every: 4h
    rounds: cumulative          # precedence holds across rounds, not only within one
    not_again_within: 90d
    attributes:
      born: {type: date}
      onset: {type: date}                       # of symptoms
      diagnosis: {type: text, required: false}  # one ICD-10 code: the condition of greatest risk
      svi: {type: number, min: 0, max: 1, required: false}  # social vulnerability index
    scores:
      age: [{years_since: born}]
      days_ill: [{days_since: onset}]
      risk:
        - attribute: age
          bands: [{max: 64, points: 0}, {min: 65, max: 74, points: 1}, {min: 75, points: 2}]
        # Immunodeficiency, or a transplant
        - {when: {diagnosis: {starts_with: [D80, D81, D82, D83, D84, Z94]}}, points: 3}
        # Diabetes, obesity, heart failure, COPD or chronic kidney disease
        - {when: {diagnosis: {starts_with: [E10, E11, E66, I50, J44, N18]}}, points: 1}
    eligible: {age: {min: 12}, days_ill: {max: 5}, risk: {min: 1}}
    priority: [{highest: risk}, lottery]
    categories:
      - {name: open, share: 2/3}
      - name: vulnerable
        share: 1/3
        preferential: true
        eligible: {svi: {min: 0.75}}
        spill_after: 12h        # then a course that none of them needs goes to others
