# yaml-language-server: $schema=../docs/config.schema.json
# Fit the linear rule to Fisher's iris data, and classify new plants.
train:
  path: data/iris.csv
  class: Species
  id: Plant
test:
  path: data/iris-new.csv
output:
  path: ../out/iris
  tables: csv
