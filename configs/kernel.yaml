# yaml-language-server: $schema=../docs/config.schema.json
# Normal kernel densities, each group with its own matrix and radius.
train: {path: data/iris.csv, class: Species, id: Plant}
rule: {method: kernel, kernel: normal, r: auto, pool: no}
validate: {folds: loo}
output: {path: ../out/kernel, densities: true}
