# yaml-language-server: $schema=../docs/config.schema.json
# Let Bartlett's test choose between the linear and quadratic rules, and estimate the error on ten folds.
train: {path: data/wine.csv, class: cultivar, id: wine}
rule: {pool: test, priors: proportional}
validate: {folds: 10, seed: 1}
output: {path: ../out/crossvalidation, canonical: true}
