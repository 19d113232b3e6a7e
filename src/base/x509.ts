// The library needs this polyfill before it loads. Only with both in one module does the bundler keep that order.
import "reflect-metadata";
import * as x509 from "@peculiar/x509";

export { x509 };
