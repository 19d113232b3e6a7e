// Logins that are typed into URLs.
import { unescape } from "node:querystring";

export interface Login {
  readonly user: string;
  readonly password: string;
}

/** Either half may be empty, as with a token. A `%` that starts no escape stands for itself. */
export function loginOf(url: string | URL): Login | undefined {
  const { username, password } = new URL(url);
  if (username === "" && password === "") return undefined;
  return { user: unescape(username), password: unescape(password) };
}

/** The value of an `Authorization` header for the URL's login, if it has one. */
export function basicAuthorization(url: string | URL): string | undefined {
  const login = loginOf(url);
  return login && `Basic ${Buffer.from(`${login.user}:${login.password}`).toString("base64")}`;
}

/** The rest of the URL stays as it was typed. */
export function withoutLogin(url: string): string {
  return url.replace(/^(\w+:\/\/)[^/]*@/, "$1");
}

/** The URL with its login escaped in the one way that every tool reads alike. */
export function withEscapedLogin(url: string): string {
  const login = loginOf(url);
  if (!login) return url;
  const escaped = `${encodeURIComponent(login.user)}:${encodeURIComponent(login.password)}`;
  return withoutLogin(url).replace("://", () => `://${escaped}@`);
}
