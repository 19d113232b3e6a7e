import { InputError } from "./errors.js";
import { basicAuthorization, withEscapedLogin } from "./login.js";

/** As undici's `EnvHttpProxyAgent` takes them. */
export interface ProxySettings {
  readonly httpProxy: string | undefined;
  readonly httpsProxy: string | undefined;
  readonly noProxy: string | undefined;
  readonly token: string | undefined;
}

/** The proxy that is given serves every host. Without one, the environment says which to use. */
export function proxySettings(given: string | undefined): ProxySettings {
  const httpProxy = given === undefined ? proxyIn("http_proxy") : proxyUrl(given, "the proxy");
  const httpsProxy = given === undefined ? (proxyIn("https_proxy") ?? httpProxy) : httpProxy;
  // undici drops a login that has only one half. A token goes to both proxies, so they must not be two.
  const isOne = httpProxy === undefined || httpProxy === httpsProxy;
  const token = isOne && httpsProxy !== undefined ? basicAuthorization(httpsProxy) : undefined;
  return { httpProxy, httpsProxy, noProxy: given === undefined ? undefined : "", token };
}

function proxyIn(variable: string): string | undefined {
  const name = variable in process.env ? variable : variable.toUpperCase();
  const value = process.env[name];
  return value ? proxyUrl(value, name) : undefined;
}

/** As for curl, `HOST:PORT` means HTTP. The error leaves the text out, which may hold a password. */
function proxyUrl(text: string, subject: string): string {
  const url = text.includes("://") ? text : `http://${text}`;
  if (/^(https?|socks5?):/i.test(url) && URL.canParse(url)) return withEscapedLogin(url);
  throw new InputError("bad-proxy", `${subject} is not the address of an HTTP or SOCKS5 proxy`, {
    hint: "It has the form http://HOST:PORT or http://USER:PASSWORD@HOST:PORT.",
  });
}
