import { parentPort } from "node:worker_threads";
import { type Batch, type Message, readerOf, workOn } from "./jobs.js";

parentPort?.once("message", ({ jobs, ...message }: Message) => {
  const batch = { ...message, jobAt: readerOf(jobs) as Batch["jobAt"] };
  void workOn(batch).then((done) => parentPort?.postMessage(done));
});
