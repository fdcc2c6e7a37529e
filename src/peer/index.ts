export { BlockhaulError, type ErrorCode } from '../common/errors.js';
export { chatMessage } from './channel/chat.js';
export { defineMessage, type MessageType } from './channel/message-type.js';
export type {
  Channel,
  ChannelEnd,
  HandlerContext,
  MessageHandler,
  SendOptions,
  StreamHandler,
} from './channel/types.js';
export type { PingResult } from './client/requests.js';
export { discover, type DiscoverOptions, type Sighting } from './discovery.js';
export { FriendBook } from './identity/friend-book.js';
export type { Friend, FriendLimits, FriendLookup } from './identity/friend.js';
export { createNode, type PeerNode } from './node.js';
export type { IncomingPushFacts, Listening, ListenOptions, ListOptions, NodeEvents, NodeOptions } from './options.js';
export type { PushDecision, PushOffer, PushOptions } from './push/types.js';
export type { FileOutcome, GetOptions, GetResult, TreeProgress, TreeResult } from './results.js';
export type { DownloadFacts } from './serve/downloads.js';
export type { Entry } from './wire/listing.js';
