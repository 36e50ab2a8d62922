// What the server sends. The radio's part is that of `wilco radio --json`.

/**
 * @typedef {"normal" | "imminent-peril" | "emergency"} Level
 * @typedef {{latitude: number, longitude: number}} Position
 *
 * @typedef {object} Group
 * @property {string} id
 * @property {string} name
 * @property {string} kind
 * @property {boolean} encrypted
 * @property {boolean} affiliated
 * @property {Level} level
 * @property {string} raised_by
 * @property {number} members
 * @property {number} call
 *
 * @typedef {object} Call
 * @property {number} call
 * @property {string} kind
 * @property {boolean} incoming
 * @property {boolean} ringing
 * @property {string} caller
 * @property {string} callee
 * @property {string} group
 * @property {Level} level
 * @property {boolean} broadcast
 * @property {boolean} duplex
 * @property {boolean} encrypted
 * @property {string} codec empty until the call has started
 * @property {"listening" | "requesting" | "queued" | "talking"} floor
 * @property {number} place
 * @property {string[]} talkers
 * @property {Record<string, string>} talker_aliases
 * @property {boolean} gateway the encryption ends at a security gateway
 * @property {boolean} on_hold
 *
 * @typedef {{user: string, group: string, time?: string, position?: Position}} Alert
 * @typedef {{user: string, urgency: string, time: string, outgoing: boolean}} CallBack
 * @typedef {{id: string, groups: string[]}} Regroup
 * @typedef {{user: string, position?: Position}} Sighting
 *
 * @typedef {object} Radio
 * @property {string} user
 * @property {boolean} on_air
 * @property {Group[]} groups
 * @property {Call[]} calls
 * @property {Alert[]} alerts
 * @property {CallBack[]} call_backs
 * @property {Regroup[]} regroups
 * @property {string[]} aliases
 * @property {string[]} available_aliases
 *
 * @typedef {{time: string, text: string, trouble: boolean}} News
 * @typedef {{event: string} & Record<string, any>} Message
 *
 * @typedef {object} CallRecord a call as the server has it
 * @property {string} id
 * @property {string} kind
 * @property {string} caller
 * @property {string[]} called
 * @property {Level} priority
 * @property {string} began
 * @property {string} [answered]
 * @property {string} [ended]
 * @property {string} [outcome]
 * @property {string[]} participants
 * @property {string[]} talkers
 * @property {string[]} queue
 * @property {number} bursts
 * @property {{id: string, source: string, address: string, listeners: string[]}} [bearer] its multicast bearer
 *
 * @typedef {{user: string, name?: string, groups?: string[], aliases?: string[]}} Unit
 * @typedef {{id: string} & Record<string, any>} Entry a user, a group or an alias
 */

export {};
