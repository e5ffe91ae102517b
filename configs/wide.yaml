# yaml-language-server: $schema=../docs/config.schema.json
# More variables than rows: 60 simulated spectra at 300 wavelengths. Shrinkage makes the linear rule usable.
train:
  path: data/spectra.csv
  class: grain
  id: sample
rule: {shrinkage: auto}
validate: {folds: 10}
output: {path: ../out/wide}
