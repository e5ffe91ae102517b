# yaml-language-server: $schema=../docs/config.schema.json
# A table as it comes: text columns, empty cells and skewed amounts.
train: {path: data/loans.csv, class: outcome, id: loan, categorical: auto}
test: {path: data/applicants.csv}
rule: {incomplete: mean, power: true}
validate: {folds: 10}
output: {path: ../out/loans, tables: csv}
