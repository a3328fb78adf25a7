import ipaddr from 'ipaddr.js'

const GLOBAL_UNICAST = ipaddr.parseCIDR('2000::/3')
const NAT64 = ipaddr.parseCIDR('64:ff9b::/96')

const KINDS: Record<string, string> = {
  loopback: 'loopback',
  unspecified: 'loopback',
  private: 'private',
  uniqueLocal: 'private',
  carrierGradeNat: 'private',
  linkLocal: 'link-local',
}

/** Says what kind of address this is, or nothing if it is an ordinary public one. */
export function nonPublicKind(address: string): string | undefined {
  if (!ipaddr.isValid(address)) return 'malformed'
  const ip = unwrap(ipaddr.process(address))
  // Most of IPv6 is unassigned, and some of that space embeds IPv4 (::127.0.0.1), so only 2000::/3 can pass.
  if (ip.range() === 'unicast' && (ip.kind() === 'ipv4' || ip.match(GLOBAL_UNICAST))) return undefined
  return KINDS[ip.range()] ?? 'reserved'
}

/** An IPv6-only network reaches every IPv4 host through NAT64, so such an address is as public as the one inside. */
function unwrap(ip: ipaddr.IPv4 | ipaddr.IPv6): ipaddr.IPv4 | ipaddr.IPv6 {
  return ip.kind() === 'ipv6' && ip.match(NAT64) ? ipaddr.fromByteArray(ip.toByteArray().slice(12)) : ip
}
