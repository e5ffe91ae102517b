# yaml-language-server: $schema=../docs/config.schema.json
# Try ten rules on the same folds, and give the best the full output.
train:
  path: data/wine.csv
  class: cultivar
  id: wine
  var: [alcohol, malic_acid, alcalinity_of_ash, magnesium, total_phenols, hue]
rule: {priors: proportional}
validate: {folds: 10}
experiment:
  grid:
    - {method: normal, pool: [yes, no]}
    - {method: kernel, kernel: normal, pool: [yes, no], r: [auto, 1.5]}
    - {method: knn, k: [1, 5, 9, 15]}
output: {path: ../out/experiment}
