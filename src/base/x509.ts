import "reflect-metadata";
import * as library from "@peculiar/x509";

export type { KeyUsageFlags, X509Certificate as Certificate, X509Crl } from "@peculiar/x509";

/** The library needs the polyfill first. Were it re-exported, the bundler could load it before that. */
export const x509 = library;
