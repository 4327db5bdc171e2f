// Uploads a network, submits a campaign and waits for its allocation, through the client in ./client.
// That is generated from the service's openapi.json: see ../README.md.
import { readFileSync } from "node:fs";
import { createAllocation, createCampaign, createNetwork, getJob, type Job } from "./client/index.js";
import { client } from "./client/client.gen.js";

client.setConfig({
  baseUrl: process.env.SEEDBED_URL ?? "http://127.0.0.1:8000",
  auth: process.env.SEEDBED_HOST_KEY ?? readFileSync("../../seedbed-data/host_key", "utf8").trim(),
});
const throwOnError = true;

// A job's `kind` tells the compiler the type of its `result`.
async function ended(job: Job): Promise<Job> {
  while (job.status === "queued" || job.status === "running") {
    job = (await getJob({ path: { job_id: job.id }, query: { wait: 30 }, throwOnError })).data;
  }
  return job;
}

const edges = new Blob([readFileSync("../data/edges.csv", "utf8")]);
const upload = await ended((await createNetwork({ body: { edges, name: "Sample" }, throwOnError })).data);
if (upload.kind !== "network" || !upload.result) throw new Error(upload.error?.detail ?? upload.status);

const campaign = await createCampaign({ body: { name: "Headphones", payments: 3, max_seeds: 5 }, throwOnError });
const body = { network_id: upload.result.id, campaign_ids: [campaign.data.id] };
const job = await ended((await createAllocation({ body, throwOnError })).data);
if (job.kind !== "allocation" || !job.result) throw new Error(job.error?.detail ?? job.status);

const { campaigns, expected_revenue } = job.result;
console.log(`Seeds: ${campaigns[0].seeds.map((seed) => seed.user).join(" ")}`);
console.log(`Expected revenue: ${expected_revenue.mean.toFixed(0)}`);
