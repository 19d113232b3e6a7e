// A process can mount only in its own namespace, so this one is started in ours: SOURCE TARGET ID-BASE.
import { required } from "../../base/parse.js";
import { IdMap } from "./idmap.js";

const [source, target, idBase] = process.argv.slice(2);
using map = await IdMap.create(Number(idBase));
map.bind(required(source, "SOURCE"), required(target, "TARGET"));
