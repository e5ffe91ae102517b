# yaml-language-server: $schema=../docs/config.schema.json
# Score with the model that iris.yaml saved: run that first. `discrim serve` repeats this every night.
model: ../out/iris/model.zarr
test: {path: data/iris-new.csv}
rule: {threshold: 0.9}
output: {path: ../out/score, tables: csv}
schedule: {cron: "0 2 * * *", timezone: UTC}
