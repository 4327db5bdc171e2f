#!/usr/bin/env bash
# From two files to a report, with curl and jq. It writes report.html and seeds.csv in the current folder.
set -euo pipefail
url=${SEEDBED_URL:-http://127.0.0.1:8000}
key=${SEEDBED_HOST_KEY:-$(cat seedbed-data/host_key)}
data=$(dirname "$0")/data

api() {
  local reply
  reply=$(curl -sS --fail-with-body -H "Authorization: Bearer $key" "$url/v1/$1" "${@:2}") || { echo "$reply" >&2; return 1; }
  echo "$reply"
}
post() { api "$1" -H "Content-Type: application/json" -d "$2"; }

# Whatever takes time answers with a job. This waits for the job that is piped in, and prints its result.
result() {
  local job
  job=$(cat)
  while [ "$(jq -r '.status == "queued" or .status == "running"' <<<"$job")" = true ]; do
    job=$(api "jobs/$(jq -r .id <<<"$job")?wait=30")
  done
  jq -e '.result // error(.error.detail // .status)' <<<"$job"
}

echo "1. Upload the network, and check how it was read."
network=$(api networks -F "edges=@$data/edges.csv" -F "users=@$data/users.csv" -F name=Sample | result)
jq -c '{users, edges, probability: .read_as.probability, warnings}' <<<"$network"
network_id=$(jq -r .id <<<"$network")

echo "2. Submit two campaigns: one with a budget, and one that pays only for Berlin and has a quota."
headphones=$(post campaigns '{"name": "Headphones", "payments": 3, "costs": 20, "budget": 100}' | jq -r .id)
bikes=$(post campaigns '{
  "name": "Berlin bikes", "costs": 25, "max_seeds": 4,
  "payments": {"segments": [{"where": {"city": "Berlin"}, "value": 12}]},
  "quotas": [{"where": {"city": "Berlin", "age": {"max": 35}}, "min_reach": 25}]
}' | jq -r .id)

echo "3. Allocate."
allocation=$(post allocations "{\"network_id\": \"$network_id\", \"campaign_ids\": [\"$headphones\", \"$bikes\"]}" | result)
jq -c '{expected_revenue}, {certificate}, (.campaigns[] | {name, seeds: [.seeds[].user], met: [.quotas[].met]})' <<<"$allocation"

echo "4. Check the forecast by simulating the same seeds."
request=$(jq '{network_id, seeds: (.campaigns | map({(.campaign_id): [.seeds[].user]}) | add)}' <<<"$allocation")
post evaluations "$request" | result | jq -c '{expected_revenue}'

echo "5. Save report.html and seeds.csv."
api "allocations/$(jq -r .id <<<"$allocation")/report" >report.html
api "allocations/$(jq -r .id <<<"$allocation")/seeds.csv" >seeds.csv
