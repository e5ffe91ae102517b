# yaml-language-server: $schema=../docs/config.schema.json
# Choose variables stepwise inside every fold, try three sizes, and give a fair error for the whole search.
train: {path: data/wine.csv, class: cultivar, id: wine}
rule: {select: stepwise, priors: proportional}
validate: {folds: 10}
experiment:
  grid: {max_variables: [2, 4, 8]}
  nested: true
output: {path: ../out/selection}
