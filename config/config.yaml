# The demo: 30 days of untidy noise, with a star in Cas A that glitches once, and instrumental lines.
# To search real data, replace `simulate` with, for example, `sfts: sfts/*.sft`.
seed: 1
data:
  simulate:
    detectors: [H1, L1]
    duration: 30 d
    asd: 4e-24
    untidy: true            # loud SFTs, bursts, and a dozen lines a hertz that are on no list
    signals:
      - {h0: 1.0e-25, cosi: 0.7, frequency: 151.4, fdot: -5.0e-9, glitch: {after: 17 d, step: 2.0e-4}}
    lines:
      - {frequency: 151.8, amplitude: 2.0e-24, detectors: H1}    # is taken out of the data
      - {frequency: 152.3, amplitude: 1.5e-25, wander: 5.0e-5}   # is in both detectors
searches:
  cas-a:
    target: Cas A           # or {ra: "23:23:27.9", dec: "+58:48:42", age: 0.33 kyr, distance: 3.3 kpc}
    band: [150, 153]        # Hz
    budget: 2 min           # cwtrack chooses the search that goes deepest in this processor time
    stars: restless         # they may glitch and wander, as young pulsars do; or steady
    # Each stage below runs only if its key is present.
    threshold: {false_alarm: 0.01, per: search, realisations: 400}
    vetoes: all
    upper_limits: {injections: 100, subbands: 1}
