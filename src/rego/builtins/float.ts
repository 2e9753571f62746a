import { numberFromText, type RegoNumber, toDecimal } from "../number.ts";
import type { BuiltinContext } from "./builtin.ts";
import { payForDigits } from "./cost.ts";

/** The binary number `±mantissa × 2^exponent`, in which OPA does arithmetic on fractions. Zero has a sign. */
export interface Float {
  readonly negative: boolean;
  readonly mantissa: bigint;
  readonly exponent: number;
}

/** The bits that OPA keeps of an operand and of most results. */
const usualPrecision = 64;

export function bitLength(integer: bigint): number {
  const hex = integer.toString(16);
  return Math.max(1, 4 * hex.length + 28 - Math.clz32(Number.parseInt(hex.charAt(0), 16)));
}

export function floatOf(integer: bigint, exponent = 0): Float {
  return { negative: integer < 0n, mantissa: integer < 0n ? -integer : integer, exponent };
}

/** To the nearest number of `precision` bits, ties to even. */
function round(x: Float, precision: number): Float {
  const excess = bitLength(x.mantissa) - precision;
  if (excess <= 0) return x;
  const shift = BigInt(excess);
  const almostHalf = (1n << (shift - 1n)) - 1n;
  const mantissa = (x.mantissa + almostHalf + ((x.mantissa >> shift) & 1n)) >> shift;
  return round({ negative: x.negative, mantissa, exponent: x.exponent + excess }, precision);
}

/** The number of units of `2^exponent` in `x`, rounded toward zero. */
export function truncate(x: Float, exponent = 0): bigint {
  const magnitude = x.mantissa << BigInt(x.exponent - exponent);
  return x.negative ? -magnitude : magnitude;
}

export function add(x: Float, y: Float): Float {
  const exponent = Math.min(x.exponent, y.exponent);
  return round(floatOf(truncate(x, exponent) + truncate(y, exponent), exponent), usualPrecision);
}

export function multiply(x: Float, y: Float, precision = usualPrecision): Float {
  const mantissa = x.mantissa * y.mantissa;
  return round({ negative: x.negative !== y.negative, mantissa, exponent: x.exponent + y.exponent }, precision);
}

/** `y` must not be zero. */
export function divide(x: Float, y: Float): Float {
  const shift = usualPrecision + 2 + bitLength(y.mantissa);
  const dividend = x.mantissa << BigInt(shift);
  // The extra last bit tells a true tie from a quotient that is a little past one.
  const mantissa = (dividend / y.mantissa) * 2n + (dividend % y.mantissa === 0n ? 0n : 1n);
  const exponent = x.exponent - y.exponent - shift - 1;
  return round({ negative: x.negative !== y.negative, mantissa, exponent }, usualPrecision);
}

/** Past 5^55 this is inexact, in the same way as the power that OPA scales a decimal by. */
function powerOfFive(power: number): Float {
  let result = floatOf(5n ** BigInt(Math.min(power, 27)));
  let square = floatOf(5n);
  for (let rest = power - 27; rest > 0; rest >>= 1) {
    if (rest & 1) result = multiply(result, square, 128);
    square = multiply(square, square, 192);
  }
  return result;
}

/** Pays for one operation on the number, too. */
export function toFloat(context: BuiltinContext, number: RegoNumber): Float {
  const text = String(number);
  payForDigits(context, 60 + text.length + Math.abs(toDecimal(number).exponent));
  const [, whole = "", fraction = "", power = "0"] = /(\d*)\.?(\d*)(?:e(.*))?$/i.exec(text) ?? [];
  const mantissa = BigInt(whole + fraction);
  const exponent = mantissa === 0n ? 0 : Number(power) - fraction.length;
  const scale = exponent < 0 ? divide : multiply;
  return scale({ negative: text[0] === "-", mantissa, exponent }, powerOfFive(Math.abs(exponent)));
}

/** The fewest digits that tell `x` from its neighbours at `precision` bits, and where the point goes among them. */
function shortestDigits(x: Float, precision: number): [digits: string, point: number] {
  const widening = precision + 1 - bitLength(x.mantissa);
  const halfUnits = x.mantissa << BigInt(widening);
  const exponent = x.exponent - widening;
  const halfUnit = (exponent < 0 ? 5n : 2n) ** BigInt(Math.abs(exponent));
  const digitsAt = (offset: bigint): string =>
    toDecimal(numberFromText(String((halfUnits + offset) * halfUnit))).digits;
  const [low, exact, high] = [digitsAt(-1n), digitsAt(0n), digitsAt(1n)];
  const point = String(halfUnits * halfUnit).length + Math.min(exponent, 0);
  const ownsBounds = (halfUnits & 2n) === 0n;
  for (let length = 1; length < exact.length; length++) {
    const digitOf = (digits: string): number => Number(digits[length - 1] ?? 0);
    const digit = digitOf(exact);
    const mayCut = digit !== digitOf(low) || (ownsBounds && length === low.length);
    const mayRaise = digit !== digitOf(high) && (ownsBounds || digit + 1 < digitOf(high) || length < high.length);
    if (!mayCut && !mayRaise) continue;
    const rest = exact.slice(length);
    const isNearerAbove = rest === "5" ? digit % 2 === 1 : rest > "5";
    const digits = String(BigInt(exact.slice(0, length)) + (mayRaise && (!mayCut || isNearerAbove) ? 1n : 0n));
    return [digits.replace(/0+$/, ""), point + digits.length - length];
  }
  return [exact, point];
}

export function isWhole(x: Float): boolean {
  return x.exponent >= 0 || BigInt.asUintN(-x.exponent, x.mantissa) === 0n;
}

/** Spelled as OPA spells a result: a whole number in full, a fraction with an exponent if it is small or large. */
export function fromFloat(context: BuiltinContext, x: Float, precision = usualPrecision): RegoNumber {
  const sign = x.negative ? "-" : "";
  if (x.mantissa === 0n) return numberFromText(`${sign}0`);
  payForDigits(context, 200 + precision + Math.abs(x.exponent));
  const [digits, point] = shortestDigits(x, precision);
  const withPoint = (text: string, at: number): string =>
    at < text.length ? `${text.slice(0, at)}.${text.slice(at)}` : text.padEnd(at, "0");
  if (!isWhole(x) && (point < -3 || point > 6)) {
    const power = String(Math.abs(point - 1)).padStart(2, "0");
    return numberFromText(`${sign}${withPoint(digits, 1)}e${point < 0 ? "-" : "+"}${power}`);
  }
  return numberFromText(sign + (point > 0 ? withPoint(digits, point) : `0.${"0".repeat(-point)}${digits}`));
}
