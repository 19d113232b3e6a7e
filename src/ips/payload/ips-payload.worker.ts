import { parentPort } from "node:worker_threads";
import { type Batch, type Message, workOn } from "./jobs.js";

parentPort?.once("message", (message: Message) => {
  const batch = { ...message, jobs: JSON.parse(message.jobs) as Batch["jobs"] };
  void workOn(batch).then((done) => parentPort?.postMessage(done));
});
