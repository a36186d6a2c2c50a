# Cas A with 5 d segments: fdot from -f / age to 0, and fddot from 0 to 7 fdot^2 / f.
seed: 1
data:
  simulate:
    duration: 183 d
    asd: 4e-24
    signals:
      - {h0: 4e-26, cosi: 0.4, frequency: 166.7, fdot: -1.3e-8, fddot: 5.1e-18}
searches:
  cas-a:
    target: {name: Cas A, age: 300 yr}
    band: [166, 167]
    t_drift: 5 d
    tracker: frequency-fdot
    fdot: {max: 0}
    threshold: {false_alarm: 0.01}
    vetoes: all
