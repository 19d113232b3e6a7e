import { createReadStream, statSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";

/**
 * Serves a folder on loopback, and notes what was asked for. It also answers as a proxy would, with the same
 * files whatever the host, and so never reaches out.
 */
export async function serveFolder(folder: string, { login }: { login?: string } = {}) {
  const requests: string[] = [];
  const server = createServer(({ url = "/", headers }, response) => {
    requests.push(url);
    const given = headers["proxy-authorization"] ?? headers.authorization;
    const file = join(folder, decodeURIComponent(new URL(url, "http://localhost").pathname));
    const stats = statSync(file, { throwIfNoEntry: false });
    if (login && given !== `Basic ${btoa(login)}`) response.writeHead(401).end();
    else if (stats?.isFile()) createReadStream(file).pipe(response.writeHead(200, { "content-length": stats.size }));
    else response.writeHead(404, { "content-length": 0 }).end();
  });
  await new Promise<void>((resolve) => server.listen(0, "127.0.0.1", resolve));
  return {
    address: `127.0.0.1:${(server.address() as AddressInfo).port}`,
    requests,
    [Symbol.dispose]: () => server.close().closeAllConnections(),
  };
}
