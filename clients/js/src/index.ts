export { Client } from "./client.js";
export { GraphBanditError } from "./transport.js";
export type * from "./types.js";
