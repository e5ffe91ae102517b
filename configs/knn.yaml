# yaml-language-server: $schema=../docs/config.schema.json
# Five nearest neighbours by Mahalanobis distance. A row with no majority of 60% goes into Other.
train: {path: data/wine.csv, class: cultivar, id: wine}
rule: {method: knn, k: 5, priors: proportional, threshold: 0.6}
validate: {folds: loo}
output: {path: ../out/knn}
