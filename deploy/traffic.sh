#!/bin/sh
# Requests two datasets, and then sends made-up grants and withdrawals for the customers in shop.sql.
set -eu
cd "$(dirname "$0")"
example=../examples/newsletter

assent request newsletter --dsd $example/newsletter.ttl
assent request ads --dsd ads.ttl --format avro
exec assent simulate --kafka --policies $example/policies.jsonl --users 2000 --rate 50 --validity-days 5 --encoding avro
