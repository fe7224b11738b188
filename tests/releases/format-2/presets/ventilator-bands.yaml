# Ventilators by three bands of SOFA, with a lottery within each band.
#
# Modelled on New York State's guidelines of 2015, as github.com/08wparker/ventilator_allocation
# codes them: the bands, the lottery and the times of review. As commonly quoted the bands leave
# out a SOFA of 7, which is in the first here. The third band is served last and not refused, and a
# review only raises a flag. The stock and the other times are examples. This is not clinical advice.
version: 1
pools:
  ventilators:
    title: Adult ventilators
    resource: reusable
    units: 20
    round_every: 10m
    rounds: cumulative          # matters once there is a reserve
    review_after: [48h, 120h]
    attributes:
      sofa: {type: integer, min: 0, max: 24}
      excluded: {type: boolean, default: false}  # meets one of the exclusion criteria
    scores:
      band:
        - attribute: sofa
          bands:
            - {max: 7, points: 1}           # red
            - {min: 8, max: 11, points: 2}  # yellow
            - {min: 12, points: 3}          # blue
    eligible: {excluded: false}
    priority: [{lowest: band}, lottery]
    categories:
      - {name: open, share: 100%}
