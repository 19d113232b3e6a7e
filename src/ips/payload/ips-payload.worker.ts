import { parentPort } from "node:worker_threads";
import { type Batch, workOn } from "./jobs.js";

parentPort?.once("message", (batch: Batch) => {
  void workOn(batch).then((done) => parentPort?.postMessage(done));
});
