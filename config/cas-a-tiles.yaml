# The paper's frequency tracker with every stage, on 20 days of noise with a signal and two instrumental lines.
seed: 1
data:
  simulate:
    detectors: [H1, L1]
    duration: 20 d
    asd: 4e-24
    signals:
      - {h0: 1.2e-25, cosi: 0.7, frequency: 151.4, fdot: -5.0e-9}
    lines:
      - {frequency: 151.8, amplitude: 2.0e-24, detectors: H1}    # is taken out of the data
      - {frequency: 152.3, amplitude: 1.5e-25, wander: 5.0e-5}   # is in both detectors, and is vetoed
searches:
  cas-a:
    target: Cas A           # or {ra: "23:23:27.9", dec: "+58:48:42", age: 0.33 kyr, distance: 3.3 kpc}
    band: [150, 153]        # Hz
    t_drift: auto           # the longest that the target's age allows
    stars: restless         # they may glitch and wander, as young pulsars do; or steady
    # Each stage below runs only if its key is present.
    threshold: {false_alarm: 0.01, per: search, realisations: 400}
    vetoes: all
    roc: {h0_eff: [4e-26, 5e-26, 6e-26, 7e-26], injections: 60}
    upper_limits: {injections: 200, subbands: 1}
