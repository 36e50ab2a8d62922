package rights

// The rights, in the order of TS 24.484 §8.3.2.1. Their numbers are never
// stored or sent, only their names.
const (
	PresenceStatus Right = iota
	RequestPresence
	QueryAvailabilityForPrivateCalls
	EnableDisableUser
	EnableDisableUE
	CreateDeleteUserAlias
	PrivateCall
	ManualCommencement
	AutomaticCommencement
	ForceAutoAnswer
	FailureRestriction
	EmergencyGroupCall
	EmergencyPrivateCall
	CancelGroupEmergency
	CancelPrivateEmergencyCall
	ImminentPerilCall
	CancelImminentPeril
	ActivateEmergencyAlert
	CancelEmergencyAlert
	OffNetwork
	ImminentPerilChange
	PrivateCallMediaProtection
	PrivateCallFloorControlProtection
	RequestAffiliatedGroups
	RequestToAffiliateOtherUsers
	RecommendToAffiliateOtherUsers
	PrivateCallToAnyUser
	Regroup
	PrivateCallParticipation
	OverrideOfTransmission
	ManualOffNetworkSwitch
	ListenBothOverridingAndOverridden
	TransmitDuringOverride
	OffNetworkGroupCallChangeToEmergency
	RevokeTransmit
	CreateGroupBroadcastGroup
	CreateUserBroadcastGroup
	RequestPrivateCallCallBack
	CancelPrivateCallCallBack
	RequestRemoteInitiatedAmbientListening
	RequestLocallyInitiatedAmbientListening
	RequestFirstToAnswerCall
	RequestRemoteInitPrivateCall
	RequestRemoteInitGroupCall
	QueryFunctionalAliasOtherUser
	TakeoverFunctionalAliasOtherUser
	LocationInfoWhenTalking
	ReceivePrivateCallFromAnyUser
	ReceiveNonAcknowledgedUsersInformation
	CallTransfer
	CallTransferToAnyUser
	CallForwarding
	CallForwardManualInput
	FunctionalAliasBindingWithGroup
	AdHocGroupCall
	AdHocGroupCallParticipation
	EmergencyAdHocGroupCall
	ImminentPerilAdHocGroupCall
	ReceiveAdHocGroupCallParticipantsInfo
	ActivateAdHocGroupEmergencyAlert
	CancelAdHocGroupEmergencyAlert
	ReceiveAdHocGroupEmergencyAlertParticipantsInfo
	SetupAdHocGroupCallUsingEmergencyAlertAdHocGroup
	ModifyAdHocGroupCallParticipantsInfo

	count
)

// firstExtension is the first of the rights that a document holds in <anyExt>.
const firstExtension = RequestPrivateCallCallBack

var names = [count]string{
	PresenceStatus:                                   "presence-status",
	RequestPresence:                                  "request-presence",
	QueryAvailabilityForPrivateCalls:                 "query-availability-for-private-calls",
	EnableDisableUser:                                "enable-disable-user",
	EnableDisableUE:                                  "enable-disable-UE",
	CreateDeleteUserAlias:                            "create-delete-user-alias",
	PrivateCall:                                      "private-call",
	ManualCommencement:                               "manual-commencement",
	AutomaticCommencement:                            "automatic-commencement",
	ForceAutoAnswer:                                  "force-auto-answer",
	FailureRestriction:                               "failure-restriction",
	EmergencyGroupCall:                               "emergency-group-call",
	EmergencyPrivateCall:                             "emergency-private-call",
	CancelGroupEmergency:                             "cancel-group-emergency",
	CancelPrivateEmergencyCall:                       "cancel-private-emergency-call",
	ImminentPerilCall:                                "imminent-peril-call",
	CancelImminentPeril:                              "cancel-imminent-peril",
	ActivateEmergencyAlert:                           "activate-emergency-alert",
	CancelEmergencyAlert:                             "cancel-emergency-alert",
	OffNetwork:                                       "offnetwork",
	ImminentPerilChange:                              "imminent-peril-change",
	PrivateCallMediaProtection:                       "private-call-media-protection",
	PrivateCallFloorControlProtection:                "private-call-floor-control-protection",
	RequestAffiliatedGroups:                          "request-affiliated-groups",
	RequestToAffiliateOtherUsers:                     "request-to-affiliate-other-users",
	RecommendToAffiliateOtherUsers:                   "recommend-to-affiliate-other-users",
	PrivateCallToAnyUser:                             "private-call-to-any-user",
	Regroup:                                          "regroup",
	PrivateCallParticipation:                         "private-call-participation",
	OverrideOfTransmission:                           "override-of-transmission",
	ManualOffNetworkSwitch:                           "manual-off-network-switch",
	ListenBothOverridingAndOverridden:                "listen-both-overriding-and-overridden",
	TransmitDuringOverride:                           "transmit-during-override",
	OffNetworkGroupCallChangeToEmergency:             "off-network-group-call-change-to-emergency",
	RevokeTransmit:                                   "revoke-transmit",
	CreateGroupBroadcastGroup:                        "create-group-broadcast-group",
	CreateUserBroadcastGroup:                         "create-user-broadcast-group",
	RequestPrivateCallCallBack:                       "request-private-call-call-back",
	CancelPrivateCallCallBack:                        "cancel-private-call-call-back",
	RequestRemoteInitiatedAmbientListening:           "request-remote-initiated-ambient-listening",
	RequestLocallyInitiatedAmbientListening:          "request-locally-initiated-ambient-listening",
	RequestFirstToAnswerCall:                         "request-first-to-answer-call",
	RequestRemoteInitPrivateCall:                     "request-remote-init-private-call",
	RequestRemoteInitGroupCall:                       "request-remote-init-group-call",
	QueryFunctionalAliasOtherUser:                    "query-functional-alias-other-user",
	TakeoverFunctionalAliasOtherUser:                 "takeover-functional-alias-other-user",
	LocationInfoWhenTalking:                          "location-info-when-talking",
	ReceivePrivateCallFromAnyUser:                    "to-receive-private-call-from-any-user",
	ReceiveNonAcknowledgedUsersInformation:           "to-receive-non-acknowledged-users-information",
	CallTransfer:                                     "call-transfer",
	CallTransferToAnyUser:                            "call-transfer-to-any-user",
	CallForwarding:                                   "call-forwarding",
	CallForwardManualInput:                           "call-forward-manual-input",
	FunctionalAliasBindingWithGroup:                  "functional-alias-binding-with-group",
	AdHocGroupCall:                                   "adhoc-group-call",
	AdHocGroupCallParticipation:                      "adhoc-group-call-participation",
	EmergencyAdHocGroupCall:                          "emergency-adhoc-group-call",
	ImminentPerilAdHocGroupCall:                      "imminent-peril-adhoc-group-call",
	ReceiveAdHocGroupCallParticipantsInfo:            "to-recv-adhoc-group-call-participants-info",
	ActivateAdHocGroupEmergencyAlert:                 "activate-adhoc-group-emergency-alert",
	CancelAdHocGroupEmergencyAlert:                   "cancel-adhoc-group-emergency-alert",
	ReceiveAdHocGroupEmergencyAlertParticipantsInfo:  "to-recv-adhoc-group-emergency-alert-participants-info",
	SetupAdHocGroupCallUsingEmergencyAlertAdHocGroup: "to-setup-adhoc-group-call-using-emergency-alert-adhoc-group",
	ModifyAdHocGroupCallParticipantsInfo:             "to-modify-adhoc-group-call-participants-info",
}
