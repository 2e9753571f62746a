import type { FastifyReply, FastifyRequest } from "fastify";
import type { z } from "zod";
import { type Access, mayAccess } from "../callers/caller.ts";
import type { ProvisoError } from "../errors.ts";
import type { Call, Operation } from "../service/operations/operation.ts";

/** A request that has passed the caller check and its schemas. */
export interface Exchange<Body, Query> extends Call {
  readonly body: Body;
  readonly query: Query;
  /** The `{name}` parts of the path, decoded. */
  readonly params: Readonly<Record<string, string | undefined>>;
  /** On a route with no `body` schema, `request.body` is the body's bytes, if there are any. */
  readonly request: FastifyRequest;
  readonly reply: FastifyReply;
}

/** How a route that follows another API's conventions reports errors. */
export interface ErrorShape {
  readonly schema: z.ZodType;
  answer(error: ProvisoError): { readonly status: number; readonly body: unknown };
}

/** One row of the table that drives the server, the caller check, CORS and `/openapi.json`. */
export interface Route<Body = unknown, Query = unknown> {
  /** A GET route answers HEAD too, with the same handler. */
  readonly method: "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
  /** `{name}` is one segment, and a last `{name*}` is the rest of the path. */
  readonly path: string;
  readonly summary: string;
  /** Checked before the body is read. */
  readonly access: Access;
  /** Set on a POST that changes nothing. Without it, `read_only` mode refuses every method but GET. */
  readonly allowedInReadOnly?: boolean;
  /** Skips the queue, so that it is answered under overload. Public and admin routes always do. */
  readonly neverShed?: boolean;
  /** For a route that is asked on a timer, and would crowd out the other traces. */
  readonly untraced?: boolean;
  /** The schema of a JSON body. An empty body is undefined. */
  readonly body?: z.ZodType<Body>;
  /** For the description only: the JSON form of a body that `handle` reads itself. */
  readonly rawBody?: z.ZodType;
  /** By default the setting of that name. */
  readonly maxBodyBytes?: number;
  /** The schema of the query, whose values are strings, or lists of strings for a repeated name. */
  readonly query?: z.ZodType<Query>;
  /** The status of a success. 200 by default. */
  readonly status?: number;
  /** For the description only: the schema of a JSON answer, or the media type of any other. */
  readonly answer?: z.ZodType | string;
  /** By default `{error: {code, message, details?}}`. */
  readonly errorShape?: ErrorShape;
  /** A request header, in lower case, that every answer repeats, errors too. */
  readonly echoedHeader?: string;
  /**
   * Gives the answer, to be sent as JSON, or undefined for an empty body. To send anything else, such as a stream or
   * a redirect, use `reply` and return it.
   */
  handle(exchange: Exchange<Body, Query>): unknown;
}

/** Gives `handle` the types of the route's schemas. */
export function route<Body = undefined, Query = undefined>(row: Route<Body, Query>): Route {
  return row;
}

/** A POST whose JSON body is the request of `operation`. */
export function operationRoute<Request, Answer>(
  path: string,
  operation: Operation<Request, Answer>,
  options: Pick<Route, "allowedInReadOnly" | "neverShed"> = {},
): Route {
  const { summary, access, request, answer } = operation;
  return route({
    ...options,
    method: "POST",
    path,
    summary,
    access,
    body: request,
    answer,
    handle: (exchange) => operation.run(exchange.body, exchange),
  });
}

/** Matches `{name}` and `{name*}` in a route's path. */
export const pathParameter: RegExp = /\{(\w+)(\*?)\}/g;

/** The name in a last `{name*}`. */
export function restName(path: string): string | undefined {
  return /\{(\w+)\*\}$/.exec(path)?.[1];
}

/** Pages on the origins in `cors` may call the routes that users may. */
export function allowsCors({ access }: Route): boolean {
  return mayAccess("user", access);
}
