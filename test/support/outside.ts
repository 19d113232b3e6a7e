import { spawn } from "node:child_process";
import { once } from "node:events";
import { standInNetwork } from "./network.js";

type Network = Awaited<ReturnType<typeof standInNetwork>>;

export const HOST_ADDRESS = "198.51.100.2";
const OUTSIDE_ADDRESS = "198.51.100.1";

/** A shell command that prints the first line that a TCP server sends, or nothing. It needs only bash. */
export const greetingFrom = (address: string, port: number) =>
  `timeout 2 bash -c 'head -n1 </dev/tcp/${address}/${port}' 2>/dev/null || true`;

/** A second network, which is the router of `host` and knows no address of it but `HOST_ADDRESS`. */
export async function outsideOf(host: Network) {
  const network = await standInNetwork();
  host.sh(`ip link add uplink type veth peer name wire netns ${network.pid}
    ip address add ${HOST_ADDRESS}/24 dev uplink
    ip link set uplink up
    ip route add default via ${OUTSIDE_ADDRESS}`);
  network.sh(`ip address add ${OUTSIDE_ADDRESS}/24 dev wire; ip link set wire up`);
  return {
    ...network,
    address: OUTSIDE_ADDRESS,
    greeting: (port: number, address = HOST_ADDRESS) => network.sh(greetingFrom(address, port)),
    [Symbol.dispose]() {
      host.sh("ip link del uplink");
      network[Symbol.dispose]();
    },
  };
}

/** Runs a script in Node inside a network. It returns once the script has printed something. */
export async function startIn({ wrapper }: Pick<Network, "wrapper">, script: string) {
  const child = spawn(wrapper[0], [wrapper[1], process.execPath, "-e", script]);
  let output = "";
  child.stdout.on("data", (chunk) => (output += chunk));
  await once(child.stdout, "data");
  return { output: () => output, [Symbol.dispose]: () => void child.kill() };
}

/** A TCP server that tells each caller the address that the call came from. */
export const addressTeller = (network: Pick<Network, "wrapper">, port: number, address = "0.0.0.0") =>
  startIn(
    network,
    `net.createServer((s) => s.on("error", () => {}).end(s.remoteAddress + "\\n")).listen(${port}, "${address}", () => console.log())`,
  );
