import { parentPort } from "node:worker_threads";
import { type Batch, type Message, workOn } from "./jobs.js";
import { readerOf } from "./shared-list.js";

parentPort?.once("message", ({ jobs, ...message }: Message) => {
  const batch = { ...message, jobAt: readerOf(jobs) as Batch["jobAt"] };
  void workOn(batch).then((done) => parentPort?.postMessage(done));
});
